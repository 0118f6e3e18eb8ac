/* A year in a stockroom that orders up to LEVEL whenever its stock falls to REORDER.
 *
 *     stockroom REORDER LEVEL SEED
 *
 * Prints the year's cost and the units that were out of stock, as JSON.
 */
#define _XOPEN_SOURCE 700
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { WEEKS = 52 };
static const double ORDER_COST = 30, HOLDING_COST = 0.5, SHORTAGE_COST = 12;

int main(int argc, char **argv) {
    if (argc != 4) {
        fprintf(stderr, "usage: stockroom REORDER LEVEL SEED\n");
        return 2;
    }
    double reorder = atof(argv[1]), level = atof(argv[2]);
    srand48(atol(argv[3]));

    double stock = level, cost = 0, short_units = 0;
    for (int week = 0; week < WEEKS; week++) {
        double demand = 7 / pow(1 - drand48(), 1 / 3.0); /* Pareto, with a tail index of 3 */
        double lacking = fmax(demand - stock, 0);
        stock = fmax(stock - demand, 0);
        short_units += lacking;
        cost += HOLDING_COST * stock + SHORTAGE_COST * lacking;
        if (stock <= reorder) {
            cost += ORDER_COST;
            stock = level;
        }
    }
    printf("{\"cost\": %.17g, \"short_units\": %.17g}\n", cost, short_units);
    return 0;
}
