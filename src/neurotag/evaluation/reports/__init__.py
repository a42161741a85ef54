"""Results for a person to read: tables, pictures and the HTML page."""
