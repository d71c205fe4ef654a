!> What the entries for quadratic programs share. Two may be asked for a `brief` run, in which
!> the result already holds the fields that every plain success has in common. Such a run takes
!> only a small problem, and puts nothing unless it ends in a plain success.
module thalweg_python_quadratic
    use, intrinsic :: iso_c_binding, only: c_f_pointer, c_intptr_t, c_loc, c_null_ptr
    use thalweg_bridge, only: thalweg_end
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_qp_model, only: qp_model
    use thalweg_qp_series, only: qp_series
    use thalweg_qp_types, only: qp_options, qp_outcome
    use thalweg_quadratic, only: solve_model
    use thalweg_views, only: array_view, copy_transpose, copy_vector, is_absent, is_matrix, &
        is_vector
    implicit none
    private
    public :: rows_fit, take_objective, solve_and_put, put_answer, handle_of, series_at

    !> The most elements in the matrices of a brief run, whose work may have to be done again.
    integer, parameter :: brief_size = 8192

contains

    !> Whether a matrix of n columns and its right-hand side agree, or are both None.
    pure logical function rows_fit(matrix, side, n)
        type(array_view), intent(in) :: matrix, side
        integer, intent(in) :: n

        rows_fit = (is_absent(matrix) .and. is_absent(side)) .or. &
            (is_matrix(matrix, side%rows, n) .and. is_vector(side, matrix%rows))
    end function rows_fit

    !> Prepare the model, if the arrays fit. If not, Python converts them or finds the cause.
    subroutine take_objective(hessian, linear, rows, others_fit, brief, model, g, outcome)
        type(array_view), intent(in) :: hessian, linear
        integer, intent(in) :: rows
        logical, intent(in) :: others_fit, brief
        type(qp_model), intent(inout) :: model
        real(dp), allocatable, intent(out) :: g(:)
        type(qp_outcome), intent(inout) :: outcome
        integer :: n, stat
        logical :: fit

        n = linear%rows
        fit = others_fit .and. n > 0 .and. is_vector(linear, n) .and. is_matrix(hessian, n, n)
        if (fit .and. brief) fit = n + rows <= brief_size/n
        if (.not. fit) then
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
    subroutine solve_and_put(link, model, g, brief, options, outcome, answered)
        type(python_link), intent(in) :: link
        type(qp_model), intent(inout) :: model
        real(dp), allocatable, intent(in) :: g(:)
        logical, intent(in) :: brief
        type(qp_options), intent(inout) :: options
        type(qp_outcome), intent(inout) :: outcome
        logical, intent(out) :: answered

        if (.not. brief) then
            call link%get("precision", model%precision)
            call link%get("start", options%start)
            call link%get("sides", options%sides)
        end if
        call link%begin()
        if (outcome%running()) call solve_model(model, g, options, outcome)
        if (brief) then
            call thalweg_end(link%session)
            answered = outcome%succeeded() .and. &
                .not. (outcome%asymmetric .or. allocated(outcome%detail))
            if (.not. answered) return
            call link%put("fun", outcome%value)
            call link%put("x", outcome%x)
            call link%put("nit", outcome%iterations)
        else
            call link%finish(outcome)
            answered = allocated(outcome%sides)
            if (.not. answered) return
            if (outcome%asymmetric) call link%put("_asymmetric", .true.)
        end if
        call link%put("optimality", outcome%optimality)
        call link%put("maxcv", outcome%violation)
    end subroutine solve_and_put

    !> In place of link%finish. The multipliers of the rows have the signs that solve_qp gives them.
    subroutine put_answer(link, outcome)
        type(python_link), intent(in) :: link
        type(qp_outcome), intent(inout) :: outcome

        call link%finish(outcome)
        if (.not. allocated(outcome%sides)) return
        if (outcome%asymmetric) call link%put("_asymmetric", .true.)
        if (outcome%interior) call link%put("method", "interior-point")
        outcome%row_multipliers(:) = 0 - outcome%row_multipliers
        call link%put("optimality", outcome%optimality)
        call link%put("maxcv", outcome%violation)
        call link%put("multipliers", outcome%row_multipliers)
        call link%put("bound_multipliers", outcome%bound_multipliers)
    end subroutine put_answer

    !> Python holds a series by its address.
    integer(int64) function handle_of(series)
        type(qp_series), intent(in), pointer :: series
        handle_of = transfer(c_loc(series), 0_c_intptr_t)
    end function handle_of

    function series_at(handle) result(series)
        integer(int64), intent(in) :: handle
        type(qp_series), pointer :: series
        call c_f_pointer(transfer(int(handle, c_intptr_t), c_null_ptr), series)
    end function series_at

end module thalweg_python_quadratic
