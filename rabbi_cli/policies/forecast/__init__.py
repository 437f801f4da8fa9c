"""From a few traces to an estimate of demand, for the policies that plan on one."""
