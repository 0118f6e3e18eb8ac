"""Rules with no assumption, whose claims are about capped losses."""
