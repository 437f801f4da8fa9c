"""The interface of a policy, and a module or package for each built-in one."""
