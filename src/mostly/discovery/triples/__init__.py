"""Rules for knowledge graphs: facts of one predicate `Triple(head, relation, tail)`, ranked and not classified."""
