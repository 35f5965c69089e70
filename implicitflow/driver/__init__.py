"""One run, a study or a sweep: the only place that joins the parts."""

from implicitflow.stack import load_stack

load_stack()
