"""Read what instruments and spreadsheets save. A file holds sheets, a sheet tables, and a table steps."""
