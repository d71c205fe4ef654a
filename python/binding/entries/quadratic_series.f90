!> Arrays: P, A and G, which Python has checked. `handle` is 0 if memory ran out.
subroutine open_series(session, handle)
    use thalweg_kinds, only: int64
    use thalweg_link, only: python_link
    use thalweg_python_quadratic, only: handle_of
    use thalweg_qp_series, only: qp_series
    use thalweg_views, only: array_view, copy_transpose, view_arrays
    implicit none
    integer(int64), intent(in) :: session
    integer(int64), intent(out) :: handle
    integer, parameter :: p = 1, a = 2, g = 3
    type(python_link), target :: link
    type(array_view) :: arrays(g)
    type(qp_series), pointer :: series
    integer :: stat

    call link%open(session)
    call view_arrays(link%session, size(arrays), arrays)
    handle = 0
    allocate (series, stat=stat)
    if (stat /= 0) return
    call link%get("precision", series%model%precision)
    call series%model%prepare(arrays(p)%rows, arrays(a)%rows + arrays(g)%rows, stat)
    if (stat /= 0) then
        deallocate (series)
        return
    end if
    call copy_transpose(arrays(p), series%model%hessian%matrix)
    call copy_transpose(arrays(a), series%model%constraints%normals)
    call copy_transpose(arrays(g), series%model%constraints%normals(:, arrays(a)%rows + 1:))
    handle = handle_of(series)
end subroutine open_series

subroutine close_series(handle)
    use thalweg_kinds, only: int64
    use thalweg_python_quadratic, only: series_at
    use thalweg_qp_series, only: qp_series
    implicit none
    integer(int64), intent(in) :: handle
    type(qp_series), pointer :: series

    series => series_at(handle)
    deallocate (series)
end subroutine close_series

!> Arrays: q, b, h, lb and ub. If they do not fit, Python converts them or finds the cause.
subroutine solve_series(session, handle, equalities)
    use thalweg_kinds, only: dp, infinity, int64
    use thalweg_link, only: python_link
    use thalweg_options, only: basic_options
    use thalweg_python_quadratic, only: put_answer, series_at
    use thalweg_qp_series, only: qp_series
    use thalweg_qp_types, only: qp_outcome
    use thalweg_views, only: array_view, copy_vector, is_absent, is_vector, view_arrays
    implicit none
    integer(int64), intent(in) :: session, handle
    integer, intent(in) :: equalities
    integer, parameter :: q = 1, b = 2, h = 3, lb = 4, ub = 5
    type(python_link), target :: link
    type(array_view) :: arrays(ub)
    type(qp_series), pointer :: series
    type(basic_options) :: options
    type(qp_outcome) :: outcome
    real(dp), allocatable :: linear(:)
    integer :: k, n, stat, lengths(ub)

    call link%open(session, options)
    call view_arrays(link%session, size(arrays), arrays)
    series => series_at(handle)
    n = series%model%hessian%n
    lengths = [n, equalities, size(series%model%constraints%normals, 2) - equalities, n, n]
    do k = q, ub
        if (is_vector(arrays(k), lengths(k))) cycle
        if (is_absent(arrays(k)) .and. (k >= lb .or. lengths(k) == 0)) cycle
        call outcome%refuse("The arrays are not contiguous doubles of matching shapes.")
    end do
    allocate (linear(n), stat=stat)
    call outcome%check_allocation(stat)
    call link%begin()
    if (outcome%running()) then
        associate (limits => series%model%constraints)
            limits%lower(:) = -infinity
            limits%upper(:) = infinity
            call copy_vector(arrays(q), linear)
            call copy_vector(arrays(lb), limits%lower)
            call copy_vector(arrays(ub), limits%upper)
            call copy_vector(arrays(b), limits%lower(n + 1:))
            call copy_vector(arrays(b), limits%upper(n + 1:))
            call copy_vector(arrays(h), limits%upper(n + equalities + 1:))
        end associate
        call series%solve_model(linear, options, outcome)
    end if
    call put_answer(link, outcome)
end subroutine solve_series
