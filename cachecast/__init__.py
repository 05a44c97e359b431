"""Cache-aided delivery over the Gaussian broadcast channel, at finite blocklength."""
