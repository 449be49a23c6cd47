"""Components that are repaired when they fail, and the harm that their failures do to a degrading one."""
