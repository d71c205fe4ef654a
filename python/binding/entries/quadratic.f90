!> Arrays: P, q, A, b, G, h, lb and ub, for A x = b and G x <= h. All but P and q may be None.
subroutine solve_qp(session, brief, answered)
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_python_quadratic, only: rows_fit, solve_and_put, take_objective
    use thalweg_qp_model, only: qp_model
    use thalweg_qp_types, only: qp_options, qp_outcome
    use thalweg_views, only: array_view, copy_transpose, copy_vector, is_absent, is_vector, &
        view_arrays
    implicit none
    integer(int64), intent(in) :: session
    logical, intent(in) :: brief
    logical, intent(out) :: answered
    integer, parameter :: p = 1, q = 2, a = 3, b = 4, g = 5, h = 6, lb = 7, ub = 8
    type(python_link), target :: link
    type(array_view) :: arrays(ub)
    type(qp_model) :: model
    type(qp_options) :: options
    type(qp_outcome) :: outcome
    real(dp), allocatable :: linear(:)
    integer :: n, equalities
    logical :: fit

    call link%open(session, options)
    call view_arrays(link%session, size(arrays), arrays)
    n = arrays(q)%rows
    equalities = arrays(a)%rows
    fit = rows_fit(arrays(a), arrays(b), n) .and. rows_fit(arrays(g), arrays(h), n) .and. &
        (is_absent(arrays(lb)) .or. is_vector(arrays(lb), n)) .and. &
        (is_absent(arrays(ub)) .or. is_vector(arrays(ub), n))
    call take_objective(arrays(p), arrays(q), equalities + arrays(g)%rows, fit, brief, model, &
        linear, outcome)
    if (outcome%running()) then
        call copy_transpose(arrays(a), model%constraints%normals)
        call copy_transpose(arrays(g), model%constraints%normals(:, equalities + 1:))
        call copy_vector(arrays(lb), model%constraints%lower)
        call copy_vector(arrays(ub), model%constraints%upper)
        call copy_vector(arrays(b), model%constraints%lower(n + 1:))
        call copy_vector(arrays(b), model%constraints%upper(n + 1:))
        call copy_vector(arrays(h), model%constraints%upper(n + equalities + 1:))
    end if
    call solve_and_put(link, model, linear, brief, options, outcome, answered)
    if (.not. answered) return
    outcome%row_multipliers(:) = 0 - outcome%row_multipliers
    call link%put("multipliers", outcome%row_multipliers)
    call link%put("bound_multipliers", outcome%bound_multipliers)
end subroutine solve_qp

!> Arrays: H, g, A and b, for A x = b in the first neq rows and A x >= b in the rest.
subroutine qprog(session, brief, neq, answered)
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_python_quadratic, only: rows_fit, solve_and_put, take_objective
    use thalweg_qp_model, only: qp_model
    use thalweg_qp_types, only: qp_options, qp_outcome
    use thalweg_views, only: array_view, copy_transpose, copy_vector, view_arrays
    implicit none
    integer(int64), intent(in) :: session
    logical, intent(in) :: brief
    logical, intent(out) :: answered
    integer, intent(in) :: neq
    integer, parameter :: h = 1, g = 2, a = 3, b = 4
    type(python_link), target :: link
    type(array_view) :: arrays(b)
    type(qp_model) :: model
    type(qp_options) :: options
    type(qp_outcome) :: outcome
    real(dp), allocatable :: linear(:)
    integer :: active
    integer :: i, m, n

    call link%open(session, options)
    call view_arrays(link%session, size(arrays), arrays)
    n = arrays(g)%rows
    m = arrays(a)%rows
    call take_objective(arrays(h), arrays(g), m, &
        rows_fit(arrays(a), arrays(b), n) .and. neq >= 0 .and. neq <= m, brief, model, linear, &
        outcome)
    if (outcome%running()) then
        call copy_transpose(arrays(a), model%constraints%normals)
        call copy_vector(arrays(b), model%constraints%lower(n + 1:))
        model%constraints%upper(n + 1:n + neq) = model%constraints%lower(n + 1:n + neq)
    end if
    options%make_definite = .true.
    call solve_and_put(link, model, linear, brief, options, outcome, answered)
    if (.not. answered) return
    call link%put("diagnl", outcome%shift)
    call link%put("multipliers", outcome%row_multipliers)
    ! The two arrays are packed where they lie.
    active = 0
    do i = 1, m
        if (outcome%sides(n + i) == 0) cycle
        active = active + 1
        outcome%sides(active) = i - 1
        outcome%row_multipliers(active) = outcome%row_multipliers(i)
    end do
    call link%put("nact", active)
    call link%put("iact", outcome%sides(:active))
    call link%put("alamda", outcome%row_multipliers(:active))
end subroutine qprog
