"""Talking to language models: messages in, text out. It knows nothing of what is asked for.

A `client.Model` sends a `prompt`, and retries, shortens or trims it until it is answered. Every
provider speaks OpenAI's protocol, so there is one `transport`, a table of the `providers`'
differences, and one reading of their `responses`.
"""
