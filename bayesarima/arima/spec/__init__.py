"""What describes a model of a series and its data, before anything is estimated."""
