"""From a request and parameters to error-controlled results."""
