/* NumPy arrays, read where they lie. An entry whose whole solve takes microseconds cannot afford to
 * have Python inspect each argument first, so it takes them as they come, in the tuple that is its
 * option "arrays", and refuses any that needs converting. Like the other options, with the GIL. */
#include "session.h"

#include <limits.h>

/* views.f90 has the same type and numbers. */
typedef struct {
    const double *data;
    int rank, rows, columns, by_rows;
} View;

enum { ABSENT = -1, UNUSABLE = -2 };

static View view_of(PyObject *object)
{
    View view = {NULL, object == Py_None ? ABSENT : UNUSABLE, 0, 0, 0};
    if (!PyArray_CheckExact(object)) return view;
    PyArrayObject *array = (PyArrayObject *)object;
    int rank = PyArray_NDIM(array);
    if (rank < 1 || rank > 2 || PyArray_TYPE(array) != NPY_DOUBLE) return view;
    if (!PyArray_ISCARRAY_RO(array) && !PyArray_ISFARRAY_RO(array)) return view;
    npy_intp rows = PyArray_DIM(array, 0), columns = rank == 2 ? PyArray_DIM(array, 1) : 1;
    if (rows > INT_MAX / 4 || columns > INT_MAX / 4) return view; /* Callers add a few extents. */
    return (View){PyArray_DATA(array), rank, (int)rows, (int)columns, PyArray_ISCARRAY_RO(array)};
}

void thalweg_view_arrays(Session *session, int count, View *views)
{
    Option *option = find_option(session, "arrays", sizeof "arrays" - 1);
    PyObject *arrays = option ? option->value : NULL;
    int given = arrays && PyTuple_Check(arrays) && PyTuple_GET_SIZE(arrays) == count;
    for (int i = 0; i < count; i++) {
        views[i] = given ? view_of(PyTuple_GET_ITEM(arrays, i)) : (View){NULL, UNUSABLE, 0, 0, 0};
    }
}
