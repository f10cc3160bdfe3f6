"""The API's description of itself, served at `/openapi.json`."""
