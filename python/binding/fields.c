/* Options and result fields, by name. Python has checked the options' types. All of this needs the
 * GIL, so an entry reads before thalweg_begin and writes after thalweg_end. */
#include "session.h"

static int is_named(PyObject *key, const char *name, int length)
{
    return PyUnicode_GET_LENGTH(key) == length &&
           !memcmp(PyUnicode_DATA(key), name, (size_t)length);
}

/* The option of that name, or null if it is absent or None. A search is quickest: there are few. */
static PyObject *find_option(Session *session, const char *name, int length)
{
    PyObject *key, *value;
    for (Py_ssize_t at = 0; PyDict_Next(session->options, &at, &key, &value);) {
        if (is_named(key, name, length)) {
            session->options_read++;
            return value == Py_None ? NULL : value;
        }
    }
    return NULL;
}

int thalweg_get_number(Session *session, const char *name, int length, double *number)
{
    PyObject *option = find_option(session, name, length);
    if (!option) return 0;
    *number = PyFloat_AsDouble(option);
    if (!PyErr_Occurred()) return 1;
    keep_error(session);
    return 0;
}

/* The data of an option that is a contiguous array of doubles, or null. */
const double *thalweg_get_array(Session *session, const char *name, int length, npy_intp *size)
{
    PyArrayObject *array = (PyArrayObject *)find_option(session, name, length);
    if (!array) return NULL;
    if (!PyArray_Check(array) || PyArray_TYPE(array) != NPY_DOUBLE || !PyArray_ISCARRAY_RO(array)) {
        PyErr_SetString(PyExc_SystemError, "an array option is not contiguous float64");
        keep_error(session);
        return NULL;
    }
    *size = PyArray_SIZE(array);
    return PyArray_DATA(array);
}

/* A field's name as a string. Making and hashing one costs more than the rest of a put, so the
 * latest are kept, in slots chosen by their letters. The GIL guards them. */
static PyObject *field_key(const char *name, int length)
{
    enum { SLOTS = 256 };
    static PyObject *keys[SLOTS];
    unsigned slot = 0;
    for (int i = 0; i < length; i++) slot = 31 * slot + (unsigned char)name[i];
    PyObject **key = &keys[slot % SLOTS];
    if (!*key || !is_named(*key, name, length)) {
        Py_XSETREF(*key, PyUnicode_FromStringAndSize(name, length));
        if (*key) PyUnicode_InternInPlace(key);
    }
    return Py_XNewRef(*key);
}

static void put(Session *session, const char *name, int length, PyObject *value)
{
    PyObject *key = value ? field_key(name, length) : NULL;
    if (!key || PyDict_SetItem(session->result, key, value) < 0) keep_error(session);
    Py_XDECREF(key);
    Py_XDECREF(value);
}

void thalweg_put_real(Session *session, const char *name, int length, double value)
{
    put(session, name, length, PyFloat_FromDouble(value));
}

void thalweg_put_integer(Session *session, const char *name, int length, int value, int is_logical)
{
    put(session, name, length, is_logical ? PyBool_FromLong(value) : PyLong_FromLong(value));
}

void thalweg_put_text(Session *session, const char *name, int length, const char *text, int size)
{
    put(session, name, length, PyUnicode_DecodeLatin1(text, size, NULL));
}

/* A copy of a column-major array of doubles or ints. */
void thalweg_put_array(Session *session, const char *name, int length, const void *data, int rank,
                       const npy_intp *shape, int is_integer)
{
    PyObject *array = PyArray_EMPTY(rank, shape, is_integer ? NPY_INT : NPY_DOUBLE, 1);
    size_t bytes = array ? (size_t)PyArray_NBYTES((PyArrayObject *)array) : 0;
    if (bytes) memcpy(PyArray_DATA((PyArrayObject *)array), data, bytes);
    put(session, name, length, array);
}
