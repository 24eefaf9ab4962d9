"""What a sample's clusters and treatments say of the design, whatever the estimator."""
