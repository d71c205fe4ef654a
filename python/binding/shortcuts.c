/* Conversions of the commonest arguments, in a tenth of the time that NumPy takes from Python. Each
 * returns None for anything unusual or wrong, which the Python code then converts or explains. */
#include "session.h"

#include <math.h>

static int is_plain_vector(PyObject *value)
{
    PyArrayObject *array = (PyArrayObject *)value;
    return PyArray_CheckExact(value) && PyArray_TYPE(array) == NPY_DOUBLE &&
           PyArray_NDIM(array) == 1 && PyArray_ISCARRAY_RO(array);
}

/* Read a float or an int. None is read as `*absent`, if there is such a value. */
static int read_number(PyObject *item, const double *absent, double *number)
{
    int overflowed = 0;
    if (PyFloat_Check(item)) *number = PyFloat_AS_DOUBLE(item);
    else if (PyLong_CheckExact(item)) *number = (double)PyLong_AsLongAndOverflow(item, &overflowed);
    else if (item == Py_None && absent) *number = *absent;
    else return 0;
    return !overflowed;
}

static int is_listed(PyObject *value)
{
    return PyList_CheckExact(value) || PyTuple_CheckExact(value);
}

static double *numbers_of(PyObject *array) { return PyArray_DATA((PyArrayObject *)array); }

PyObject *read_vector(PyObject *value, const double *absent)
{
    if (is_plain_vector(value)) return Py_NewRef(value);
    if (!is_listed(value)) Py_RETURN_NONE;
    npy_intp size = PySequence_Fast_GET_SIZE(value);
    PyObject *vector = PyArray_SimpleNew(1, &size, NPY_DOUBLE);
    if (!vector) return NULL;
    double *numbers = numbers_of(vector);
    for (npy_intp i = 0; i < size; i++) {
        if (read_number(PySequence_Fast_GET_ITEM(value, i), absent, &numbers[i])) continue;
        Py_DECREF(vector);
        Py_RETURN_NONE;
    }
    return vector;
}

/* Give back a contiguous array if it is finite and not empty, and Fortran can count it. */
static PyObject *if_finite(PyObject *array)
{
    if (!array || array == Py_None) return array;
    npy_intp size = PyArray_SIZE((PyArrayObject *)array), finite = 0;
    const double *numbers = numbers_of(array);
    for (npy_intp i = 0; i < size; i++) finite += isfinite(numbers[i]) != 0;
    if (finite == size && size > 0 && size <= INT_MAX) return array;
    Py_DECREF(array);
    Py_RETURN_NONE;
}

static PyObject *finite_vector(PyObject *Py_UNUSED(module), PyObject *value)
{
    return if_finite(read_vector(value, NULL));
}

static PyObject *finite_matrix(PyObject *Py_UNUSED(module), PyObject *value)
{
    PyArrayObject *array = (PyArrayObject *)value;
    if (!PyArray_CheckExact(value) || PyArray_TYPE(array) != NPY_DOUBLE) Py_RETURN_NONE;
    if (!PyArray_ISCARRAY_RO(array) && !PyArray_ISFARRAY_RO(array)) Py_RETURN_NONE;
    return if_finite(Py_NewRef(PyArray_NDIM(array) == 2 ? value : Py_None));
}

/* One side of the bounds on `size` variables, which a single number gives for all. */
static PyObject *read_side(PyObject *value, npy_intp size, double absent)
{
    double number;
    if (!read_number(value, &absent, &number)) {
        PyObject *vector = read_vector(value, &absent);
        if (!vector || vector == Py_None) return vector;
        npy_intp given = PyArray_DIM((PyArrayObject *)vector, 0);
        if (given == size) return vector;
        if (given == 1) number = numbers_of(vector)[0];
        Py_DECREF(vector);
        if (given != 1) Py_RETURN_NONE;
    }
    PyObject *vector = PyArray_SimpleNew(1, &size, NPY_DOUBLE);
    for (npy_intp i = 0; vector && i < size; i++) numbers_of(vector)[i] = number;
    return vector;
}

static PyObject *bound_vector(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *value;
    npy_intp size;
    double absent;
    if (!PyArg_ParseTuple(args, "Ond", &value, &size, &absent)) return NULL;
    return read_side(value, size, absent);
}

/* The pair of two sides, whose references this takes, if both were `read` and each variable has a
 * value between them. */
static PyObject *if_consistent(PyObject *lower, PyObject *upper, npy_intp size, int read)
{
    PyObject *pair = NULL;
    if (lower && upper) {
        int consistent = read && lower != Py_None && upper != Py_None;
        for (npy_intp i = 0; consistent && i < size; i++) {
            double low = numbers_of(lower)[i], high = numbers_of(upper)[i];
            consistent = low <= high && low < INFINITY && high > -INFINITY;
        }
        pair = consistent ? PyTuple_Pack(2, lower, upper) : Py_NewRef(Py_None);
    }
    Py_XDECREF(lower);
    Py_XDECREF(upper);
    return pair;
}

/* The last of a function's arguments, which is a size, or -1 with an exception. */
static npy_intp last_size(PyObject *const *args, Py_ssize_t count, Py_ssize_t expected)
{
    npy_intp size = count == expected ? PyNumber_AsSsize_t(args[count - 1], NULL) : -1;
    if (size < 0) PyErr_Format(PyExc_TypeError, "expected %zd arguments, a size last", expected);
    return size;
}

static PyObject *bounds_from_sides(PyObject *Py_UNUSED(module), PyObject *const *args,
                                   Py_ssize_t count)
{
    npy_intp size = last_size(args, count, 3);
    PyObject *lower = size < 0 ? NULL : read_side(args[0], size, -INFINITY);
    return if_consistent(lower, lower ? read_side(args[1], size, INFINITY) : NULL, size, 1);
}

static PyObject *bounds_from_pairs(PyObject *Py_UNUSED(module), PyObject *const *args,
                                   Py_ssize_t count)
{
    static const double below = -INFINITY, above = INFINITY;
    npy_intp size = last_size(args, count, 2);
    if (size < 0) return NULL;
    if (!is_listed(args[0]) || PySequence_Fast_GET_SIZE(args[0]) != size) Py_RETURN_NONE;
    PyObject *lower = PyArray_SimpleNew(1, &size, NPY_DOUBLE);
    PyObject *upper = lower ? PyArray_SimpleNew(1, &size, NPY_DOUBLE) : NULL;
    int read = upper != NULL;
    for (npy_intp i = 0; read && i < size; i++) {
        PyObject *pair = PySequence_Fast_GET_ITEM(args[0], i);
        read = is_listed(pair) && PySequence_Fast_GET_SIZE(pair) == 2 &&
               read_number(PySequence_Fast_GET_ITEM(pair, 0), &below, &numbers_of(lower)[i]) &&
               read_number(PySequence_Fast_GET_ITEM(pair, 1), &above, &numbers_of(upper)[i]);
    }
    return if_consistent(lower, upper, size, read);
}

PyMethodDef shortcuts[] = {
    {"finite_vector", finite_vector, METH_O, "A contiguous, finite vector that is not empty."},
    {"finite_matrix", finite_matrix, METH_O, "The same for a matrix, in either order."},
    {"bound_vector", bound_vector, METH_VARARGS, "bound_vector(value, size, absent)"},
    {"bounds_from_sides", (PyCFunction)(void (*)(void))bounds_from_sides, METH_FASTCALL,
     "bounds_from_sides(lower, upper, size)"},
    {"bounds_from_pairs", (PyCFunction)(void (*)(void))bounds_from_pairs, METH_FASTCALL,
     "bounds_from_pairs(pairs, size)"},
    {NULL, NULL, 0, NULL},
};
