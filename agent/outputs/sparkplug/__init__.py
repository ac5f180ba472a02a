"""A Sparkplug B 3.0 edge node, beside the JSON topics."""
