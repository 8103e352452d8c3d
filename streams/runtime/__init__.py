"""What every role of a running feed needs: errors, logs, metrics and security."""
