!> The Hessian and the rows come as the matrix of the simplex entry does. The vectors are options.
subroutine sparse_qp(session, p_form, n, p_nplaces, p_places, p_nrows, p_rows, p_nvalues, &
    p_values, form, m, nplaces, places, nrows, rows, nvalues, values)
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_python_matrices, only: take_matrix
    use thalweg_python_quadratic, only: put_answer
    use thalweg_qp_types, only: qp_options, qp_outcome, sparse_quadratic_program
    use thalweg_sparse_quadratic, only: solve_quadratic_program
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: p_form, n, p_nplaces, p_nrows, p_nvalues
    integer, intent(in) :: form, m, nplaces, nrows, nvalues
    integer, intent(in) :: p_places(p_nplaces), p_rows(p_nrows), places(nplaces), rows(nrows)
    real(dp), intent(in) :: p_values(p_nvalues), values(nvalues)
    type(python_link), target :: link
    type(sparse_quadratic_program) :: problem
    type(qp_options) :: options
    type(qp_outcome) :: outcome

    call link%open(session, options)
    call link%get("start", options%start)
    call link%get("sides", options%sides)
    call link%get("precision", problem%precision)
    call link%get("gradient", problem%gradient)
    call link%get("lower", problem%lower)
    call link%get("upper", problem%upper)
    call link%get("row_lower", problem%row_lower)
    call link%get("row_upper", problem%row_upper)
    call take_matrix(p_form, n, n, p_places, p_rows, p_values, problem%hessian, outcome)
    call take_matrix(form, m, n, places, rows, values, problem%rows, outcome)
    call link%begin()
    if (outcome%running()) call solve_quadratic_program(problem, options, outcome)
    call put_answer(link, outcome)
end subroutine sparse_qp
