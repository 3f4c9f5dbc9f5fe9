"""The summary, figures and files of a fit."""
