"""One module for each verb. Its docstring is the verb's help, and `main(config)` returns the exit status."""
