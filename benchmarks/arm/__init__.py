"""The arm against MuJoCo and cbfpy. docs/arm.md has the commands."""
