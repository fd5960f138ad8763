"""Which setting is best? Sequential experiments, chosen by the knowledge gradient."""
