"""Reading what people type and save: models, claims, quantities and tables. Nothing is executed."""
