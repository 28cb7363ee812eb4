"""The verbs that train, score and use surrogates."""
