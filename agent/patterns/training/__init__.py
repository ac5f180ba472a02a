"""Training a pattern model. The service never imports it."""
