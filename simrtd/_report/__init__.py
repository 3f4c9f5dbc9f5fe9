"""Summaries, figures and files, made from datasets."""
