"""The one exception that VoX raises on purpose."""


class VoxError(Exception):
    """A mistake that the user can mend. The message gives the cause and the fix."""


class NewerFormatError(VoxError):
    """A file from a later release, which must be neither read nor rebuilt."""
