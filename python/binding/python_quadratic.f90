!> What the two entries for quadratic programs share.
module thalweg_python_quadratic
    use thalweg_kinds, only: dp
    use thalweg_link, only: python_link
    use thalweg_qp_model, only: qp_model
    use thalweg_qp_types, only: qp_options, qp_outcome
    use thalweg_quadratic, only: solve_model
    use thalweg_views, only: array_view, copy_transpose, copy_vector, is_absent, is_matrix, is_vector
    implicit none
    private
    public :: rows_fit, take_objective, solve_and_put

contains

    !> Whether a matrix of n columns and its right-hand side agree, or are both None.
    pure logical function rows_fit(matrix, side, n)
        type(array_view), intent(in) :: matrix, side
        integer, intent(in) :: n

        rows_fit = (is_absent(matrix) .and. is_absent(side)) .or. &
            (is_matrix(matrix, side%rows, n) .and. is_vector(side, matrix%rows))
    end function rows_fit

    !> Prepare the model, if the arrays fit. If they do not, Python converts them or finds the cause.
    subroutine take_objective(hessian, linear, rows, others_fit, model, g, outcome)
        type(array_view), intent(in) :: hessian, linear
        integer, intent(in) :: rows
        logical, intent(in) :: others_fit
        type(qp_model), intent(inout) :: model
        real(dp), allocatable, intent(out) :: g(:)
        type(qp_outcome), intent(inout) :: outcome
        integer :: n, stat

        n = linear%rows
        if (.not. (others_fit .and. n > 0 .and. is_vector(linear, n) .and. is_matrix(hessian, n, n))) then
            call outcome%refuse("The arrays are not contiguous doubles of matching shapes.")
            return
        end if
        allocate (g(n), stat=stat)
        if (stat == 0) call model%prepare(n, rows, stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        call copy_vector(linear, g)
        call copy_transpose(hessian, model%hessian%matrix)
    end subroutine take_objective

    !> Options: "sides" and "start", for a warm start, and "precision".
    subroutine solve_and_put(link, model, g, options, outcome)
        type(python_link), intent(in) :: link
        type(qp_model), intent(inout) :: model
        real(dp), allocatable, intent(in) :: g(:)
        type(qp_options), intent(inout) :: options
        type(qp_outcome), intent(inout) :: outcome
        real(dp), allocatable :: sides(:)

        call link%get("precision", model%precision)
        call link%get("start", options%start)
        call link%get("sides", sides)
        if (allocated(sides)) options%sides = nint(sides)
        call link%begin()
        if (outcome%running()) call solve_model(model, g, options, outcome)
        call link%finish(outcome)
        if (.not. allocated(outcome%sides)) return
        call link%put("optimality", outcome%optimality)
        call link%put("maxcv", outcome%violation)
        if (outcome%asymmetric) call link%put("_asymmetric", .true.)
    end subroutine solve_and_put

end module thalweg_python_quadratic
