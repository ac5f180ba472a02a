"""From the bytes of one MQTT message to samples, and to what the sender says about them."""
