from agent.history.excerpt import Excerpt as Excerpt
