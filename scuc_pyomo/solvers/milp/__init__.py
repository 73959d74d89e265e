"""The mixed-integer linear program, whose line rows and tangents are added as needed."""
