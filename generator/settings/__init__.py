"""Every assumption of the model, as presets that a user's file can override."""
