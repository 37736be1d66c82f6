"""Methods that climb from given prices to a nearby peak. Each works on one `Evaluator`."""
