!> Conjugate gradients with the restarts of Beale and Powell (1977), in Shanno's (1978) form: two
!> BFGS updates of a diagonal, by the step that began the cycle and by the last one. After exact
!> searches that gives Powell's directions; after inexact ones it still leads downhill. The
!> diagonal, a preconditioner, is refined at each restart and so is constant within a cycle.
module thalweg_conjugate_gradient
    use thalweg_descent, only: descend, descent_outcome
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: dp
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_options, only: automatic, chosen, solver_options
    use thalweg_problems, only: objective_problem
    use thalweg_secant_model, only: default_iterations, secant_model
    use thalweg_stopping, only: stopping_test
    implicit none
    private
    public :: minimize_conjugate_gradient

    type, extends(solver_options), public :: conjugate_gradient_options
        !> A rough estimate of the reduction in f, which sets the length of the first step.
        real(dp) :: expected_reduction = automatic
        !> If given, the gradient test is that the sum of its squares is no more than this.
        real(dp) :: squares_tolerance = automatic
    end type conjugate_gradient_options

    type, extends(descent_outcome), public :: conjugate_gradient_outcome
        !> The step that began the last cycle, and its change in the gradient; zero if none did.
        real(dp), allocatable :: restart_step(:), restart_change(:)
    end type conjugate_gradient_outcome

    type, extends(secant_model) :: beale_model
        !> The steps since the last restart.
        integer :: age = 0
    contains
        procedure :: update
    end type beale_model

    type, extends(stopping_test) :: squares_test
        real(dp) :: limit = automatic
    contains
        procedure :: is_stationary
    end type squares_test

contains

    subroutine minimize_conjugate_gradient(problem, start, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(conjugate_gradient_options), intent(in), target :: options
        type(conjugate_gradient_outcome), intent(out), target :: outcome
        real(dp), allocatable, target :: storage(:, :, :)
        type(objective_evaluator) :: eval
        type(beale_model) :: model
        type(squares_test) :: stopping
        integer :: stat

        call eval%open(problem, start, options, outcome)
        if (.not. outcome%running()) return
        allocate (storage(size(start), 2, 2), stat=stat)
        call outcome%check_allocation(stat)
        if (stat == 0) call model%pairs%prepare(storage, eval%bounds%bounded, outcome)
        model%expected_reduction = options%expected_reduction
        model%search%flattening = 0.5_dp
        model%search%exact = .true.
        model%search%strong = .true.
        stopping%limit = options%squares_tolerance

        call descend(eval, model, stopping, chosen(options%max_iterations, default_iterations), &
            outcome)

        if (.not. allocated(outcome%gradient)) return
        allocate (outcome%restart_step(size(start)), outcome%restart_change(size(start)), &
            source=0.0_dp, stat=stat)
        if (stat /= 0 .or. model%pairs%count == 0) return
        outcome%restart_step(:) = model%pairs%s(:, model%pairs%order(1))
        outcome%restart_change(:) = model%pairs%y(:, model%pairs%order(1))
    end subroutine minimize_conjugate_gradient

    !> Restart after n steps, or when successive gradients are far from orthogonal.
    subroutine update(self, point, trial)
        class(beale_model), intent(inout) :: self
        type(iterate), intent(in) :: point, trial
        real(dp), parameter :: most_overlap = 0.2_dp
        logical :: first, kept, restart

        first = self%pairs%count == 0
        kept = self%learn(point, trial, victim=2)
        self%age = self%age + 1
        associate (sums => self%pairs%sums)
            restart = self%age >= size(point%x) .or. abs(sums%gg - sums%gy) >= most_overlap*sums%gg
        end associate
        if (restart .and. .not. kept) call self%pairs%clear()
        if (.not. (kept .and. (restart .or. first))) return
        call self%pairs%keep_newest()
        self%age = 0
        ! A new shape would spoil the first cycle, which on a quadratic may be the only one.
        if (first) then
            call self%pairs%rescale()
        else
            call self%pairs%refine_diagonal()
        end if
    end subroutine update

    logical function is_stationary(self, eval, point)
        class(squares_test), intent(in) :: self
        type(objective_evaluator), intent(in) :: eval
        type(iterate), intent(in) :: point
        real(dp) :: squares
        integer :: j

        if (self%limit < 0) then
            is_stationary = self%stopping_test%is_stationary(eval, point)
            return
        end if
        squares = 0
        do j = 1, size(point%x)
            if (eval%bounds%blocks(j, point%x(j), -point%gradient(j))) cycle
            squares = squares + point%gradient(j)**2
            if (squares > self%limit) exit
        end do
        is_stationary = squares <= self%limit
    end function is_stationary

end module thalweg_conjugate_gradient
