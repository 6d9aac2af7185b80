"""What users ask for: each module takes recordings and gives a result."""
