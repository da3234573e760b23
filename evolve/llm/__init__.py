"""This package talks to language models: messages go in, and text comes out.

It knows nothing of what is asked for. A `client.Model` sends a `prompt` and retries it, with
`adjustments`, until it is answered. All servers speak OpenAI's protocol, so there is one `http`
transport, one table of how the `providers` differ, and one reader of their `responses` and
`faults`. Without a server, a `command` answers, or a person does through the `manual` transport.
"""
