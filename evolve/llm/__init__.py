"""Talking to language models: messages in, text out. It knows nothing of what is asked for.

A `client.Model` sends a `prompt`, and retries it, with `adjustments`, until it is answered. Servers
all speak OpenAI's protocol, so there is one way over `http`, a table of the `providers`'
differences, and one reading of their HTTP `responses` and `faults`. Without a server, a `command`
answers, or a person does, by way of `manual`.
"""
