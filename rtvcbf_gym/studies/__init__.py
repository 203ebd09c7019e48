"""The studies behind the command line: compare, audit, reproduce and record."""
