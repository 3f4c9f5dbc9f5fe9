"""From samples to the tracer's part of them: noise, baseline and pulses."""
