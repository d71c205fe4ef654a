!> Two sparse problems of 10,000 variables: the shape of a hanging cable from the lengths of its
!> links, and the monotone curve that is nearest to some data.
module cable
    use thalweg, only: dp, sparse_residual_problem
    implicit none
    private

    !> Heights at unit spacing, of which each is measured roughly, and each link's length well.
    type, extends(sparse_residual_problem), public :: cable_survey
        real(dp), allocatable :: heights(:), lengths(:)
    contains
        procedure :: residuals
    end type cable_survey

contains

    subroutine residuals(self, x, r)
        class(cable_survey), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: r(:)
        integer :: n

        n = size(x)
        r(:n) = (x - self%heights)/0.1_dp
        r(n + 1:) = (sqrt(1 + (x(2:) - x(:n - 1))**2) - self%lengths)/0.001_dp
    end subroutine residuals

end module cable

program modern_sparse
    use thalweg
    implicit none
    integer, parameter :: n = 10000

    call survey_a_cable()
    call fit_a_monotone_curve()

contains

    subroutine survey_a_cable()
        use cable, only: cable_survey
        type(cable_survey) :: survey
        type(least_squares_options) :: options
        type(sparse_least_squares_outcome) :: fit
        type(solver_outcome) :: ending
        real(dp), allocatable :: truth(:), variances(:)
        integer :: j, rank, stat

        allocate (truth(n), variances(n))
        truth = [(n*cosh(1 + real(j, dp)/n), j=1, n)]
        survey%m = 2*n - 1
        survey%heights = truth + [(0.14_dp*sin(2.0_dp*j), j=1, n)]
        survey%lengths = sqrt(1 + (truth(2:) - truth(:n - 1))**2)
        ! With only its pattern given, the Jacobian takes two calls for forward differences.
        call survey%pattern%from_entries(survey%m, n, &
            row=[(j, j=1, n), (n + j, n + j, j=1, n - 1)], &
            column=[(j, j=1, n), (j, j + 1, j=1, n - 1)], value=spread(1.0_dp, 1, 3*n - 2), &
            stat=stat)

        call solve_sparse_least_squares(survey, survey%heights, options, fit)
        call estimate_variances(fit%jacobian_rows, spread(.false., 1, n), variances, rank, ending)
        print "(a, i0, a, f6.4)", "The survey took ", fit%calls, &
            " calls. The middle is known to ", &
            sqrt(variances(n/2))
        if (.not. fit%succeeded() .or. rank /= n) error stop "The survey failed."
        if (any(abs(fit%x - truth) > 3*sqrt(variances))) error stop "A height is wrong."
    end subroutine survey_a_cable

    !> Minimize |x - data|**2/2 subject to x(j + 1) - x(j) >= 0.
    subroutine fit_a_monotone_curve()
        type(sparse_quadratic_program) :: problem
        type(qp_options) :: options
        type(qp_outcome) :: outcome
        integer :: j, stat

        ! Each pair of points is out of order by the same amount, so the answer is their mean.
        allocate (problem%gradient(n), problem%row_lower(n - 1))
        problem%gradient = [(-(j + 0.25_dp), -(j - 0.25_dp), j=1, n/2)]
        problem%row_lower = 0
        call problem%hessian%from_entries(n, n, [(j, j=1, n)], [(j, j=1, n)], spread(1.0_dp, 1, &
            n), &
            stat)
        call problem%rows%from_entries(n - 1, n, row=[(j, j, j=1, n - 1)], &
            column=[(j, j + 1, j=1, n - 1)], value=[(-1.0_dp, 1.0_dp, j=1, n - 1)], stat=stat)

        call solve_quadratic_program(problem, options, outcome)
        print "(a, i0, a, i0, a)", "The curve took ", outcome%iterations, " iterations, and has ", &
            count(outcome%sides /= 0), " level steps."
        if (.not. outcome%succeeded()) error stop "The program was not solved."
        if (any(abs(outcome%x - [(j, j, j=1, n/2)]) > 1.0e-8_dp)) error stop "The curve is wrong."
    end subroutine fit_a_monotone_curve

end program modern_sparse
