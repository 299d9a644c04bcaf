"""The methods that VoX is compared with."""
