!> Refusing a linear program, or options, that make no sense.
module thalweg_linear_validation
    use thalweg_kinds, only: all_finite, dp, is_finite, is_nan
    use thalweg_linear_types, only: at_lower, at_zero, dual_steepest_edge, linear_program, &
        primal_least_cost, simplex_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_text, only: text
    implicit none
    private
    public :: validate_problem, validate_options

contains

    pure subroutine validate_problem(problem, outcome)
        type(linear_program), intent(in) :: problem
        class(solver_outcome), intent(inout) :: outcome

        call problem%matrix%check("the matrix", .true., outcome)
        associate (m => problem%matrix%rows, n => problem%matrix%columns)
            call validate_vector("cost", problem%cost, n, outcome)
            call validate_vector("lower", problem%lower, n, outcome)
            call validate_vector("upper", problem%upper, n, outcome)
            call validate_vector("row_lower", problem%row_lower, m, outcome)
            call validate_vector("row_upper", problem%row_upper, m, outcome)
        end associate
        if (.not. outcome%running()) return
        if (.not. all_finite(problem%cost)) call outcome%refuse("cost holds an infinity.")
        if (.not. is_finite(problem%constant)) call outcome%refuse("constant must be finite.")
    end subroutine validate_problem

    pure subroutine validate_vector(name, vector, length, outcome)
        character(len=*), intent(in) :: name
        real(dp), allocatable, intent(in) :: vector(:)
        integer, intent(in) :: length
        class(solver_outcome), intent(inout) :: outcome

        if (.not. allocated(vector)) then
            call outcome%refuse(name//" has not been set.")
        else if (size(vector) /= length) then
            call outcome%refuse(name//" has "//trim(text(size(vector)))// &
                " elements, but the matrix calls for "//trim(text(length))//".")
        else if (count(is_nan(vector)) > 0) then
            call outcome%refuse(name//" holds a NaN.")
        end if
    end subroutine validate_vector

    pure subroutine validate_options(options, m, n, outcome)
        type(simplex_options), intent(in) :: options
        integer, intent(in) :: m, n
        class(solver_outcome), intent(inout) :: outcome

        if (options%method < dual_steepest_edge .or. options%method > primal_least_cost) then
            call outcome%refuse("method is "//trim(text(options%method))//", which is unknown.")
        else if (.not. (options%primal_tolerance > 0 .and. options%dual_tolerance > 0 .and. &
            options%relative_tolerance >= 0 .and. options%absolute_tolerance >= 0)) then
            call outcome%refuse("The tolerances must be positive.")
        else if (.not. (options%pivot_threshold > 0 .and. options%pivot_threshold <= 1)) then
            call outcome%refuse("pivot_threshold must be above 0 and at most 1.")
        else if (min(options%candidates, options%refactor_interval, &
            options%check_interval) < 1) then
            call outcome%refuse("candidates and the intervals must be positive.")
        end if
        call validate_scale("row_scale", options%row_scale, m, outcome)
        call validate_scale("column_scale", options%column_scale, n, outcome)
        if (.not. allocated(options%basis)) return
        if (size(options%basis) /= n + m) then
            call outcome%refuse("basis has "//trim(text(size(options%basis)))// &
                " elements, but there are "//trim(text(n + m))//" variables and rows.")
        else if (any(options%basis < at_lower .or. options%basis > at_zero)) then
            call outcome%refuse("Every element of basis must be 0, 1, 2 or 3.")
        end if
    end subroutine validate_options

    pure subroutine validate_scale(name, scale, length, outcome)
        character(len=*), intent(in) :: name
        real(dp), allocatable, intent(in) :: scale(:)
        integer, intent(in) :: length
        class(solver_outcome), intent(inout) :: outcome

        if (.not. allocated(scale)) return
        call validate_vector(name, scale, length, outcome)
        if (.not. all(scale > 0 .and. scale <= huge(scale))) then
            call outcome%refuse("Every element of "//name//" must be positive and finite.")
        end if
    end subroutine validate_scale

end module thalweg_linear_validation
