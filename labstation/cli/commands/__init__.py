"""Each module adds its commands to `registry`. They import their operations only when called, so that help is quick."""
