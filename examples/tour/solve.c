/* Read points from standard input, and print a tour that visits them from left to right. */
#include <stdio.h>
#include <stdlib.h>

#define MAX_POINTS 1000

typedef struct {
    int index;
    double x, y;
} Point;

static int compare_by_x(const void *first, const void *second) {
    const Point *a = first, *b = second;
    if (a->x != b->x) return a->x < b->x ? -1 : 1;
    return a->index - b->index;
}

int main(void) {
    static Point points[MAX_POINTS];
    int count;
    if (scanf("%d", &count) != 1 || count < 1 || count > MAX_POINTS) {
        fprintf(stderr, "the input must begin with a number of points from 1 to %d\n", MAX_POINTS);
        return 1;
    }
    for (int i = 0; i < count; i++) {
        points[i].index = i;
        if (scanf("%lf %lf", &points[i].x, &points[i].y) != 2) {
            fprintf(stderr, "point %d needs two numbers, x and y\n", i);
            return 1;
        }
    }
    qsort(points, count, sizeof points[0], compare_by_x);
    for (int i = 0; i < count; i++) printf("%d\n", points[i].index);
    return 0;
}
