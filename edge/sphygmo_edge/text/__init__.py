"""Text files as people, spreadsheets and serial monitors save them."""
