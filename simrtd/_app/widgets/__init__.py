"""The parts that both tabs are made of. Users' text enters them only as text, never as markup."""
