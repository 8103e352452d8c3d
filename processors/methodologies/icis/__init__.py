"""ICIS's closing assessments of seaborne crude."""
