"""Code that users write: families, copulas, designs, criteria, targets, priors and losses.

Compiled code keeps whatever a function read when it was traced, so it would go stale when the
user edits the function or a constant that it reads. Hence no kernel calls a user's function:

1. ``authorship`` says whether an object is the user's.
2. ``programs`` traces it again at each public call. Kernels run the traced ``Program``, and its
   digest is part of their key. ``derivative_rules`` adds any ``custom_jvp`` to that digest, and
   ``errors`` explains a formula that cannot be traced.
3. ``bytecode`` gives a digest of the code that JAX never traces, such as an interval method.

A study stores these digests, so that it is neither resumed nor shared out with other code.
"""
