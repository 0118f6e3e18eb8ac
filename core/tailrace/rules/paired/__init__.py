"""Rules for arms that share scenarios, whose claims are about the risk itself."""
