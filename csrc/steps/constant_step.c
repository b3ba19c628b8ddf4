/* Strategy (a): the same beta at every iteration, and no search. */
#include "steps/rule.h"

const pg_rule pg_constant_step = {pg_given_beta, pg_step_to_target, false};
