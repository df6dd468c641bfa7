/* The compiled kernel is one unit. Each entry point takes its arguments and some memory, and gives 1
 * if that is too little. */

#include "lanes.h"
#include "functions.h"
#include "matrices.h"
#include "graphs.h"
#include "simulate.h"
#include "forms.h"
#include "bands.h"
#include "lift.h"
#include "cube.h"
#include "multipliers.h"
#include "bound.h"
#include "decrease.h"
#include "linear.h"
#include "sweep.h"
#include "growth.h"
#include "sizing.h"
