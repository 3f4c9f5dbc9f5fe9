"""The balances of a Form, as CasADi expressions."""
