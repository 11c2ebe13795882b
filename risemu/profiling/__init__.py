"""Where the loop's time goes: profiles, traces and the report."""
